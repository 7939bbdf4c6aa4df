defaults: [eegnet, _self_]
name: eegnet_fraternali
reference_rate: 128
kernel_length: 16
first_pool: 4
separable_length: 8
second_pool: 4
dropout: 0.1
