"""How well, how surely and how fast `tvp.search` tells drift from noise."""
