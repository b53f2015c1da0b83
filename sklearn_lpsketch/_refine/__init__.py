"""What the routes share. It only proposes, so a mistake costs time."""
