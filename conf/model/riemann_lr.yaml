name: riemann_lr
_target_: eegbench.models.riemann_lr.RiemannLr
c: 1.0
borrowed_weight: 0.05
