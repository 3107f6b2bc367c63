"""Every design but an even split between two arms: more arms, unequal ratios, strata, limits and stepped wedges."""
