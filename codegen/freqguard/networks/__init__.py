"""Networks of many machines, against which the one-frequency model is fitted and checked."""
