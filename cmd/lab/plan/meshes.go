package plan

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type intentMesh = model.PathpulseNetwork_Network_Meshes

// expandMeshes replaces each mesh with its LSPs, which can then be given labels.
func expandMeshes(network *Network) error {
	for _, name := range slices.Sorted(maps.Keys(network.Meshes)) {
		mesh := network.Meshes[name]
		if mesh.Table != nil {
			return tableRefusal(entryPath("meshes", name))
		}
		for _, to := range mesh.Nodes {
			if err := addLSPsTo(network, mesh, network.Nodes[to]); err != nil {
				return err
			}
		}
	}
	network.Meshes = nil
	return nil
}

func addLSPsTo(network *Network, mesh *intentMesh, egress *model.PathpulseNetwork_Network_Nodes) error {
	at := entryPath("meshes", mesh.GetName())
	i := slices.IndexFunc(egress.Addresses, func(text string) bool {
		addr, _ := netip.ParseAddr(text) // The schema has checked it.
		return mesh.Family == model.PathpulseNetwork_Family_UNSET || addr.Is6() == (mesh.Family == model.PathpulseNetwork_Family_ipv6)
	})
	if i < 0 {
		return yangtree.Errorf(at.Child("nodes"), "node %q has no %v address to make a FEC from", egress.GetName(), mesh.Family)
	}
	own, _ := netip.ParseAddr(egress.Addresses[i])
	host := netip.PrefixFrom(own, own.BitLen()).String()
	for _, from := range mesh.Nodes {
		// Without an agent at the ingress, only the egress's can watch the pair, and only by BFD.
		unwatched := network.Nodes[from].Agent == nil && (egress.Agent == nil || mesh.GetProbe() != model.PathpulseNetwork_Probe_bfd)
		if from == egress.GetName() || unwatched {
			continue
		}
		name := mesh.GetName() + ":" + from + ":" + egress.GetName()
		if network.Lsps[name] != nil {
			return yangtree.Errorf(at, "its LSP from %q to %q would be named %q, as another is; rename one", from, egress.GetName(), name)
		}
		lsp := network.GetOrCreateLsps(name)
		lsp.From, lsp.To, lsp.Description, lsp.Profile, lsp.AdminDown = &from, egress.Name, mesh.Description, mesh.Profile, mesh.AdminDown
		lsp.Probe = mesh.Probe
		lsp.Multipath = (*model.PathpulseNetwork_Network_Lsps_Multipath)(mesh.Multipath)
		if fec := lsp.GetOrCreateFec(); mesh.Fec == model.PathpulseNetwork_MeshFec_sr_prefix {
			fec.GetOrCreateSrPrefix().Prefix = &host
		} else {
			fec.Ldp = &host
		}
	}
	return nil
}
