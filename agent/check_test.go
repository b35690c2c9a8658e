package agent_test

import (
	"fmt"

	"github.com/pathpulse/pathpulse/agent"
)

func ExampleCheckConfig() {
	fmt.Println(agent.CheckConfig("pe1.json", []byte("{}")))
	fmt.Println(agent.CheckConfig("pe1.yaml", []byte(`
key-chains:
  key-chain:
    - {name: core, key: [{key-id: 1}]}`)))
	// Output:
	// <nil>
	// key-chain "core": key "1": crypto-algorithm is missing (pe1.yaml:4)
}
