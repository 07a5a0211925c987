package sim

import (
	"strconv"
	"time"
)

func init() {
	features["documents"] = feature{chaos: documentChaos}
	features["flood"] = feature{commands: map[string]command{"flood": (*Script).flood}, chaos: floodChaos}
}

// documentChaos edits the documents while they are in use. The users' rights stay as they are, since
// the checker reads those from the site, and a server whose directory is down may have older ones.
func documentChaos(c *Chaos) mischief {
	return mischief{step: func() string {
		group, user := "group "+c.pick("fire", "fire", "command", "mutual@partner"), c.pick("alice", "bob")
		return c.pick(
			group+" remove="+user, group+" add="+user, group+" add="+user, group+" required="+user+" tng1=3s",
			group+" "+c.pick("hang=1s", "hang=1m", "tng3=10s", "max=2", "max=0", "peril-limit=15s", "disabled"),
			"profile "+user+" "+c.pick("n6=1", "n6=0", "implicit=command"),
		)
	}}
}

// flood is "flood CLIENT GROUP COUNT": a stuck button raises and cancels an alert, that many times in all.
func (s *Script) flood(o options) error {
	count, err := strconv.Atoi(o[2])
	for i := 0; i < count && err == nil; i++ {
		err = s.Do(o[0]+":", []string{"alert", "cancel"}[i%2], o[1], "alert")
		s.World.Run(100 * time.Microsecond)
	}
	return err
}

// floodChaos floods once in a run, with more than a device may send at once.
func floodChaos(c *Chaos) mischief {
	device, flooded := c.pick("alice", "bob", "pat"), false
	return mischief{step: func() string {
		if flooded {
			return c.action()
		}
		flooded = true
		return "flood " + device + " " + c.pick("fire", "mutual@partner") + " " + c.pick("30", "31")
	}}
}
