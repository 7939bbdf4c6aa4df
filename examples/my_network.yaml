_target_: my_network.PowerNet
n_mixes: 8
