"""The default method, which shares trials among several searches."""
