"""The live page of `surrogate serve`."""
