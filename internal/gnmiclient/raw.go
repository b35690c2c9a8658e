package gnmiclient

import "github.com/openconfig/gnmi/proto/gnmi"

// Raw returns the connection's plain gNMI client, for passing messages on unread.
func (c *Client) Raw() gnmi.GNMIClient { return c.gnmi }
