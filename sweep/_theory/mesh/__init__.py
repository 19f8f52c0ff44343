"""The theory of models whose individuals arrive in many states, or feel each other.

Each distribution of a network (`_lowering/network.py`) is shared between the nodes of a mesh. The legs from those nodes
then give finitely many equations, and their linearisation gives Newton's method and the characteristic function alike.
"""
