"""The paper's other applications, from the same stages as the regression."""
