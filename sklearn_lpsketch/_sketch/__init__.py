"""The paper's stages: embedding, conditioning and sampling. A mistake costs time."""
