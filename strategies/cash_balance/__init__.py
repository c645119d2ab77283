"""A cash-balance fund with mortality, after Battocchio, Menoncin and Scaillet (2004)."""
