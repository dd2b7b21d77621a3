"""Reads the caller's numbers, and brings them to the device in the forms that the other kernels take."""
