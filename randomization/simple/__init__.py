"""Simple randomization: each arm is drawn in the ratio, whatever came before."""
