"""Write certificates: a second branch and bound, made of the steps that the checker knows."""
