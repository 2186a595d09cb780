"""The paper's two studies: the size of the box, and the choice of observables."""
