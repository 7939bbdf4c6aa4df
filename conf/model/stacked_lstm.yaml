defaults: [stacked_gru, _self_]
name: stacked_lstm
cell: lstm
