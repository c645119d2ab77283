"""Endowments: a constant mix that pays out by a spending rule."""
