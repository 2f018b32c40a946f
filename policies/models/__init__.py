"""Models of the channels, and what they say of a point that has not been measured."""
