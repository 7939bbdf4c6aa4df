# Every method that suits the model.
defaults: [default, _self_]
methods: ["sensitivity?", "kernel_relevance?", "patterns?", "band_power?", "deeplift?", "saliency?", "integrated_gradients?", "occlusion?", "mask?", "ersp?"]
