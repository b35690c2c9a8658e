//go:build interop && linux

package vm

import "fmt"

// igp is a way to run FRR: a routing protocol, and a source of labels.
//
// Both send a hello every 2 s and give a neighbour up after 8 s. So they route round a silent cut
// 6 to 8 s after it, and sessions at 3 x 1 s feel it first.
type igp struct {
	name string
	// fec is that of a mesh.
	fec string
	// daemon is the one that routes.
	daemon string
	// configs returns a router's config for each daemon but zebra and bfdd.
	configs func(r *frrRouter) map[string]string

	// These are commands for an interface.
	cost, bfd, passive string
}

var ospfAndLDP = igp{
	name: "ldp", fec: "ldp", daemon: "ospfd",
	configs: func(r *frrRouter) map[string]string {
		ospf := fmt.Sprintf(`router ospf
			ospf router-id %s
			timers throttle lsa all 100
			timers lsa min-arrival 50
			timers throttle spf 50 100 1000
			exit
			interface lo
			ip ospf area 0
			exit
			`, r.loopback())
		var ldpInterfaces string
		for _, c := range r.circuits {
			ldpInterfaces += "interface " + c.port(r) + "\nexit\n"
			ospf += fmt.Sprintf(`interface %s
				ip ospf area 0
				ip ospf network point-to-point
				ip ospf hello-interval 2
				ip ospf dead-interval 8
				ip ospf retransmit-interval 2
				ip ospf cost %d
				exit
				`, c.port(r), c.usualCost)
		}
		ldp := fmt.Sprintf(`mpls ldp
			router-id %s
			discovery hello interval 2
			discovery hello holdtime 8
			address-family ipv4
			discovery transport-address %[1]s
			%s`, r.loopback(), ldpInterfaces)
		return map[string]string{"ospfd": ospf, "ldpd": ldp}
	},
	cost: "ip ospf cost", bfd: "ip ospf bfd", passive: "ip ospf area 0\nip ospf passive",
}

var isisAndSR = igp{
	name: "sr", fec: "sr-prefix", daemon: "isisd",
	configs: func(r *frrRouter) map[string]string {
		isis := fmt.Sprintf(`router isis core
			lsp-gen-interval 1
			spf-interval 1
			is-type level-2-only
			net 49.0001.0000.0000.%04d.00
			segment-routing on
			segment-routing global-block 16000 16999
			segment-routing prefix %s/32 index %[1]d
			exit
			interface lo
			ip router isis core
			isis passive
			exit
			`, r.number, r.loopback())
		for _, c := range r.circuits {
			isis += fmt.Sprintf(`interface %s
				ip router isis core
				isis network point-to-point
				isis hello-interval 2
				isis hello-multiplier 4
				no isis hello padding
				isis metric %d
				exit
				`, c.port(r), c.usualCost)
		}
		return map[string]string{"isisd": isis}
	},
	cost: "isis metric", bfd: "isis bfd", passive: "ip router isis core\nisis passive",
}
