"""The search for the optimum. It only proposes, so a mistake costs time."""
