package role

// nameBursts ends each step. It says whose speech each [SetTalkers] lets through.
func (c *Controlling) nameBursts() {
	if !c.out.host.NameBursts {
		return
	}
	for _, effect := range c.out.effects {
		if set, ok := effect.(*SetTalkers); ok && set.Bursts == nil {
			for _, talker := range set.Talkers {
				set.Bursts = append(set.Bursts, c.conference.BurstOf(talker.Leg))
			}
		}
	}
}
