"""The paper's methods, each of which computes its formula on the grid that it is given."""
