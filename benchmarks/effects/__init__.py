"""How often `impact` is right, and the memory that `derive` takes."""
