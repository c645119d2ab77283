"""The with-profits collective fund of Jarner and Kronborg."""
