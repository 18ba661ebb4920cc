"""Maps, masks and truth, brought onto the rows and the grid."""
