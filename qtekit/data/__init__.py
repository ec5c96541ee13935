"""A frame or a file becomes checked arrays, once."""
