"""How much of a risk's uncertainty comes from each parameter."""
