package xmltree

import (
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
)

// This file gives labels the meaning that the WHATWG Encoding Standard does. Package
// htmlindex does so too, but whoever imports it links every table.

// labelled returns a test of label against names that have no punctuation.
func labelled(label string) func(names string) bool {
	label = strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(label))
	if part, dated := strings.CutPrefix(label, "iso8859"); dated && len(part) == len("11987") {
		label = label[:len(label)-len("1987")] // as in ISO_8859-1:1987
	}
	return func(names string) bool {
		return slices.ContainsFunc(strings.Fields(names), func(name string) bool {
			return label == name || label == "x"+name || label == "cs"+name || label == "csiso"+name
		})
	}
}

func isUnicode(label string) bool {
	return labelled(label)("utf8 unicode11utf8 unicode20utf8 utf16 utf16le utf16be unicode unicodefeff unicodefffe ucs2 iso10646ucs2")
}

func singleByte(label string) encoding.Encoding {
	is := labelled(label)
	for names, table := range map[string]*charmap.Charmap{
		"windows1250 cp1250": charmap.Windows1250,
		"windows1251 cp1251": charmap.Windows1251,
		"windows1252 cp1252 iso88591 latin1 l1 isoir100 cp819 ibm819 ascii usascii ansix341968": charmap.Windows1252,
		"windows1253 cp1253":                             charmap.Windows1253,
		"windows1254 cp1254 iso88599 latin5 l5 isoir148": charmap.Windows1254,
		"windows1255 cp1255":                             charmap.Windows1255,
		"windows1256 cp1256":                             charmap.Windows1256,
		"windows1257 cp1257":                             charmap.Windows1257,
		"windows1258 cp1258":                             charmap.Windows1258,
		"windows874 dos874 iso885911 tis620":             charmap.Windows874,
		"iso88592 latin2 l2 isoir101":                    charmap.ISO8859_2,
		"iso88593 latin3 l3 isoir109":                    charmap.ISO8859_3,
		"iso88594 latin4 l4 isoir110":                    charmap.ISO8859_4,
		"iso88595 cyrillic latincyrillic isoir144":       charmap.ISO8859_5,
		"iso88596 iso88596e iso88596i arabic latinarabic asmo708 ecma114 isoir127": charmap.ISO8859_6,
		"iso88597 greek greek8 latingreek suneugreek ecma118 elot928 isoir126":     charmap.ISO8859_7,
		"iso88598 iso88598e iso88598i hebrew latinhebrew visual logical isoir138":  charmap.ISO8859_8,
		"iso885910 latin6 l6 isoir157":                                             charmap.ISO8859_10,
		"iso885913":                                                                charmap.ISO8859_13,
		"iso885914":                                                                charmap.ISO8859_14,
		"iso885915 latin9 l9":                                                      charmap.ISO8859_15,
		"iso885916":                                                                charmap.ISO8859_16,
		"ibm866 cp866 866":                                                         charmap.CodePage866,
		"koi8r koi8 koi":                                                           charmap.KOI8R,
		"koi8u koi8ru":                                                             charmap.KOI8U,
		"macintosh mac macroman":                                                   charmap.Macintosh,
		"maccyrillic macukrainian":                                                 charmap.MacintoshCyrillic,
		"userdefined":                                                              charmap.XUserDefined,
	} {
		if is(names) {
			return table
		}
	}
	return nil
}
