"""Adapts a classifier's last layer to a new day or person in closed form, with labels or without.

It is NumPy on an embedding, and knows no network. `adapter.Adapter` takes these steps:

1. `session_statistics` keeps each class's mean in each session, and the covariances.
2. `prior` models how those means change in a new session.
3. `segments` cuts an unlabelled signal into segments of one gesture each.
4. `geometry` lists the channel permutations of a moved ring or grid, and `labelling` picks one.
5. `labelling` gives each segment a pseudo-label.
6. `prior` gives the posterior means, whose linear discriminant is the new head.
7. `acceptance` decides whether a head that rests on pseudo-labels may replace the old one.
"""
