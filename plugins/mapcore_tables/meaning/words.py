"""What labels and headings say, in the languages in which agencies publish. Patterns are for folded text."""

import re
from collections.abc import Callable

from mapcore_tables.files.labels import folded

# Longer text is no label, and some patterns take time in the square of its length.
_LONGEST = 500


def _whole(pattern: str) -> Callable[[str], bool]:
    compiled = re.compile(pattern)
    return lambda text: (
        len(text) <= _LONGEST and not text.isdigit() and bool(compiled.fullmatch(folded(text).replace("_", " ")))
    )


def _among(pattern: str, unspaced: str = "$^") -> Callable[[str], bool]:
    """`pattern` must match whole words. Scripts without spaces have no such ends."""
    compiled = re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])|{unspaced}")
    return lambda text: bool(
        compiled.search(folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST])).replace("_", " "))
    )


_TOTAL = (
    "(?:sub-?|sous-|grand )?total(?:s|e|es|i|t)?|totaal|totaux|insgesamt|gesamt|zusammen|summe|ensemble|razem|ogolem|"
    "celkem|spolu|ukupno|skupaj|osszesen|yhteensa|i alt|toplam|всего|итого|всього|усього|συνολο"
)
_SUM_SIGNS = "総数|総計|合計|合计|总计|計|计|합계|총계|계|전체"
is_area_total = _whole(
    rf"(?:.*[ :-])?(?:{_TOTAL}):?|(?:{_TOTAL})[ :(].*|sum|overall|all (?:areas|counties|districts|regions)|"
    rf"{_SUM_SIGNS}|全国|전국|(?:\w+ )?(?:average|mean)|median|promedio|moyenne|durchschnitt|gemiddelde|"
    r"(?:state|nation|country)-?wide|whole country|hele landet|hela riket|riket|koko maa|"
    r"(?:of which|davon|darunter|dont|de (?:los|las) cuales|di cui|waarvan|w tym)[ :].*"
)
is_total = _whole(
    rf"(?:{_TOTAL})(?:[ :(].*)?|{_SUM_SIGNS}|overall|persons|both(?:[ .].*)?|all(?:[ .](?!other|remain|else).*)?|"
    r"amb[oa]s(?: .*)?|tod[oa]s(?: (?!.*(?:demas|demais|otr|outr)).*)?|tou(?:s|tes)(?: (?!.*autre).*)?|"
    r"les deux sexes|alle(?: (?!ander|ubrig|sonst|overig).*)?|beide .*|tutt[ie](?: (?!.*altr).*)?|男女計|全年齢"
)
_is_unknown = _whole(
    r"|\?|u|ns|na|n/a|unk|y unk|missing|(?:\w+ )?(?:unknown|unspecified|undetermined|not[ .](?:stated|known|specified|"
    r"reported|recorded|available))(?: .*)?|(?:.*[ /])?(?:ign|ignorad[oa]|desconocid[oa]|desconhecid[oa]|inconnue?|"
    r"unbekannt|onbekend|sconosciut[oa]|non indicat[oa]|non not[oa]|okand|ukjent|ukendt|uoplyst|nieznan[ya]|"
    r"tuntematon|no consta|no especificad[oa]|sin datos?|nao informad[oa]|non precisee?|ohne angabe|em branco|"
    r"неизвест\w+)|.*不詳|不明|미상"
)


def is_unknown(label: str) -> bool:
    return label == "999" or _is_unknown(label)


is_no_place = _among(
    "unassigned|unallocated|unknown|not (?:assigned|allocated|stated|known|specified)|unspecified|out of|"
    "no fixed|non-?residents?|abroad|ignorad[oa]|desconocid[oa]|desconhecid[oa]|sin asignar|no asignad[oa]|"
    "no especificad[oa]|no consta|nao (?:informad|identificad)[oa]|extranjero|exterior|inconnue?|non (?:attribue|"
    "localise|precise|renseigne)e?s?|etranger|unbekannt|nicht (?:zugeordnet|zuordenbar)|ohne angabe|ausland|onbekend|"
    "sconosciut[oa]|non (?:assegnat|attribuit)[oi]|fuori regione|in fase di definizione|estero|okand|ukjent|ukendt|"
    r"uoplyst|nieznan[ey]|tuntematon|неизвест\w+",
    "不詳|不明|미상",
)
is_nation = _whole("country|nation(?:al|wide)?|pais|pays|nacional|nazione|nazionale|bund|bundesgebiet")
is_sex = _whole(
    "[mfwhk]|(?:fe)?males?|(?:wo)?men|boys|girls|masc(?:ulin[o]?)?|fem(?:[ei]nin[o]?)?|hombres?|mujer(?:es)?|homens|"
    "mulheres|hommes?|femmes?|mannlich|weiblich|manner|frauen|maschi|femmine|mannen|vrouwen|man|kvinnor|[男女]性?"
)
is_release = _among(
    "provisional|preliminary|interim|final|revised|provisori[oa]s?|preliminar(?:es)?|definiti[vf]\\w*|provisoires?|"
    r"vorlaufig\w*|endgultig\w*|provvisori[oa]?|voorlopig|definitief",
    "速報|確定",
)

# Headings, by what their column does to the rows. The first that fits decides.
HEADINGS = {
    "release": _among(
        r"releases?|versi[oa]\w*|revisi\w+|vintage|edi[tcz]\w+|extract\w*|snapshot|publica\w+|source|fuente|fonte|"
        "quelle|(?:daten)?stand|ausgabe|millesime|wersja"
    ),
    "measure": _among(
        r"indi[ck]a[dt]\w+|measures?|variables?|metrics?|units?|statistics?|outcomes?|mesure|medida|merkmal|kennzahl"
    ),
    "cause": _among(
        r"caus[ea]s?|\w*ursachen?|\w*oorzaak|\w*orsak|\w*arsa[kg]|przyczyn\w+|pricina|kuolemansyy|icd|cid|cie|cim|"
        r"diagn\w+|chapter|capitulo|chapitre|diseases?|enfermedad|doenca|maladie|krankheit|malattia|причин\w+",
        "死因|사인",
    ),
    "sex": _among(
        "sex[oe]?|sesso|gender|genero|genre|geschlecht|geslacht|kon|koen|kjonn|plec|pohlavi|sukupuoli|cinsiyet|пол",
        "性別|性别|男女|성별",
    ),
    "race": _among(r"race|raca|raza|ethni\w+|etnia|hispanic"),
    "age": _among(
        r"ages?|age ?(?:group|band|grp|cat)\w*|edad|idade|eta|etari[oa]|alter|alters\w+|leeftijd\w*|alder\w*|wiek|vek|"
        r"ika|возраст\w*",
        "年齢|年龄|연령",
    ),
    "period": _among(
        "years?|yr|anos?|anio|annee|\\w*jahr|anno|jaar|rok|vuosi|год|date|datum|fecha|data|day|week|woche|semana|"
        "semaine|month|monat|mes|mois|quarter|period[eo]?|zeitraum|time",
        "年度|年次|^年$|연도",
    ),
    "place": _among(
        r"state|estado|uf|region[e]?|regiao|provinc\w+|county|district|distrito|departa?e?ment\w*|municip\w+|"
        r"(?:bundes)?land|\w*kreis|canton|kanton|country",
        "都道府県",
    ),
}
is_end = _among("end|ends|ending|to|last|bis|fin|hasta|fim|fine")
# A cause that takes in those beside it.
WIDER_CAUSES = (
    (
        _whole(r"(?!other).*(?:circulato|cardiovascular|kreislauf)\w*.*"),
        _among(r"isch\w+|isquem\w+|stroke|cerebrovasc\w+|myocard\w+|infar\w+|heart"),
    ),
    (
        _whole(r"(?:malignant )?neoplas\w+|cancers?|tumo\w+|krebs|neubildungen"),
        _among(r"cancer|leuka?emia|lymphoma|melanoma|\w+krebs"),
    ),
    (_whole(r"(?!other|chronic).*respirato\w*.*"), _among("pneumonia|influenza|copd|asthma|chronic lower")),
    (_whole(r"(?!other).*external.*"), _among(r"suicid\w+|homicid\w+|accidents?|falls|self-harm|assault")),
)
names_level = _among("level|type|niveau|nivel|ebene|livello|sumlev|tipo|typ")
names_tally = _whole("n|freq|frequency|count|cases|deaths|number|total|casos|anzahl|nombre|aantal")
names_birth = _among(r"birth|born|dob|geburt\w*|naissance|nasc\w*|nacim\w*")
names_parent = _among("parent|padre|pai")

# For proposals only.
names_all = _among("total|totale|all|both|insgesamt|gesamt|ensemble|persons", "総")
names_one_sex = _among(
    r"(?:fe)?males?|(?:wo)?men|mannlich|weiblich|hombres|mujeres|hommes|femmes|masc\w*|femm?\w*", "[男女]"
)
names_id = _among(r"id|code|cod|codigo|codice|cve|fips|geoid|geo|ags|rs|gkz|insee|nuts\d?|zip|\w*zcta|tract", "コード")
names_cases = _among(
    r"obs|observed|cases?|deaths?|counts?|events?|n|numerator|admissions|casos|obitos|defunciones|muertes|casi|"
    r"decessi|deceduti|gestorbene|cas|deces|faits|falle|\w*fall\w*|anzahl|entries|aantal|sterfte|zgony|смерт\w+",
    "死亡|患者",
)
names_people = _among(
    r"pop|popul\w+|poblacion|popolazione|people|persons?|residents?|denominator|pyrs?|births|habitant\w+|ewz|"
    r"einwohner\w*|bevolk\w+|befolk\w+|inwoners|ludnosc|населен\w+",
    "人口|인구",
)
names_expected = _whole("e|exp|.*(?:expected|esperad[oa]s|attendus?|erwartet|attesi).*")
names_rate = _among(
    r"rates?|ratio|per|percent|pct|proportion|share|smr|sir|value|ci|lower|upper|limit|tasa|taxa|taux\w*|tasso|"
    r"inz\w*|incidens|lat|latitud\w*|lon|long|longitud\w*|shape",
    r"%|率|\dp?ma?$|^hd02",
)
