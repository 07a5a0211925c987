//go:build !mcptt_lean && !android && !ios

package xmltree

import (
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

// eastAsian has the older encodings of Chinese, Japanese and Korean. Their packages link their
// large tables even when unused, so only a build tag can leave them out.
func eastAsian(label string) encoding.Encoding {
	switch is := labelled(label); {
	case is("gbk gb2312 gb231280 58gb231280 chinese isoir58"):
		return simplifiedchinese.GBK
	case is("gb18030"):
		return simplifiedchinese.GB18030
	case is("big5 xbig5 cnbig5 big5hkscs"):
		return traditionalchinese.Big5
	case is("shiftjis sjis ms932 mskanji windows31j"):
		return japanese.ShiftJIS
	case is("eucjp eucpkdfmtjapanese"):
		return japanese.EUCJP
	case is("iso2022jp"):
		return japanese.ISO2022JP
	case is("euckr korean ksc5601 ksc56011987 ksc56011989 windows949 isoir149"):
		return korean.EUCKR
	}
	return nil
}
