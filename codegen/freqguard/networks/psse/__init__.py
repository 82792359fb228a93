"""PSS/E's raw and dyr files, read into ANDES's devices.

ANDES's own reader is not used: it changes a network in many ways without a word.
"""
