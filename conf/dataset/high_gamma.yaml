# Schirrmeister et al. 2017: three executed movements and rest, on the 44 motor channels.
defaults:
  - base/moabb@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: borra2020_me
name: high_gamma
code: Schirrmeister2017
tmin: -0.5
tmax: 4.0
include: [FC5, FC3, FC1, FCz, FC2, FC4, FC6, C5, C3, C1, C2, C4, C6, CP5, CP3, CP1, CPz, CP2, CP4, CP6,
          FFC5h, FFC3h, FFC1h, FFC2h, FFC4h, FFC6h, FCC5h, FCC3h, FCC1h, FCC2h, FCC4h, FCC6h,
          CCP5h, CCP3h, CCP1h, CCP2h, CCP4h, CCP6h, CPP5h, CPP3h, CPP1h, CPP2h, CPP4h, CPP6h]
