"""Candidates and frequencies in, Y[candidate, frequency, port, port] out."""
