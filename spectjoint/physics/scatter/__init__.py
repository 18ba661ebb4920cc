"""Scatter in the body and in the camera. Imports only from `physics`."""
