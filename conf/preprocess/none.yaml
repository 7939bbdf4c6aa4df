# Nothing at all: the model sees µV.
name: none
steps: []
