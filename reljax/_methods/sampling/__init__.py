"""What the sampling methods share: chunks of samples, their gradient, and runs to a precision."""
