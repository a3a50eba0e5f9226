"""Commands that write a set and its wiring: from a bag, or from the settings of a node that rid replaces.

`zones.vdta` and `ttc.vdta` here are copies of the recipes, which a test keeps the same.
"""
