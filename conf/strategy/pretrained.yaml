# On the data sets of pretrain_on alone, with no label of the tested one.
defaults: [ws, _self_]
name: pretrained
unlabelled: null  # true with adapt=none, as nothing else could then bring the decoder to the subject
