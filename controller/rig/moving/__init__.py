"""Sending the steps: when each may go, the ways back, and the connections that they go over."""
