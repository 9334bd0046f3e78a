# After Figure 1 of Zhang, Perrig and Zhang: four paths from Z0 to D. ahw-paper.csv gives them the
# AHWs of its equation 6, with an hour for each of the five intervals. The name E is our own.
#
#   fatewise plan ahw-paper.yaml --history ahw-paper.csv --between Z0 D --explain
version: 1
links:
  - {ends: [Z0, A]}
  - {ends: [A, D]}
  - {ends: [Z0, B]}
  - {ends: [B, D]}
  - {ends: [Z0, C]}
  - {ends: [C, X]}
  - {ends: [X, D]}
  - {ends: [Z0, E]}
  - {ends: [E, D]}
