"""The most load served where only the reach limits whom a UAV serves."""
