"""The four deep methods that the paper compares DEMAND with."""
