"""Write certificates: a tree that is made of the steps that the checker knows."""
