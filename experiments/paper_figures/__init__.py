"""The parts of experiments/paper.py. They use otmodel's public interface alone."""
