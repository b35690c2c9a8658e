package compile

func (p *Plan) checkWebhooks() {
	for r, entry := range p.Changed(webhookList) {
		if entry == nil {
			continue
		}
		if err := p.was.config.CheckWebhook(entry); err != nil {
			p.OK(r.Refuse("", "%v", err))
		}
	}
}
