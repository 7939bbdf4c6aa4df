# Within subject.
name: ws
repeats: 1
sizes: []
draws: 10
unlabelled: false
final: false
grouped_from: 25
adapt: none
pretrain_on: []
pretrain_classes: null
