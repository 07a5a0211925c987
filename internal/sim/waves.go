package sim

// "waves", before any device starts, has the servers treat the few members here as a big group.
func init() {
	features["waves"] = feature{
		commands: map[string]command{"waves": func(s *Script, _ options) error {
			for _, server := range s.Servers {
				server.Config.FirstWave, server.core.Host.FirstWave = 1, 1
			}
			return nil
		}},
		chaos: func(c *Chaos) mischief {
			c.do("waves")
			return mischief{step: c.action}
		},
	}
}
