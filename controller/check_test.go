package controller_test

import (
	"fmt"

	"github.com/pathpulse/pathpulse/controller"
)

func ExampleCheckIntent() {
	fmt.Println(controller.CheckIntent("network.yaml", []byte("network: {nodes: [{name: pe1}]}")))
	fmt.Println(controller.CheckIntent("network.yaml", []byte(`
network:
  nodes: [{name: pe1}]
  links:
    - {name: core, a: {node: pe1}, z: {node: pe2}}`)))
	// Output:
	// <nil>
	// link "core": z: node: node "pe2" is not defined (network.yaml:5)
}
