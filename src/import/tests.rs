//! Small made-up files in each format, and in each way that people save them.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use proptest::prelude::*;
use zip::write::SimpleFileOptions;

use super::*;
use crate::tn::properties::seeded;

const CODES: &str = "State\tNPA-NXX\tOCN \tCompany   \tUse\tPooled Code \tFile Updated 01/02/2026\r\n\
                     DC   \t202-555\t0121\t\"HERON, INC.\"   \tAS \tY  \r\n\
                     DC   \t202-556\t073H\tPlover          \tAS \tN  \r\n\
                     DC   \t202-557\t0121\t\"HERON, INC.\"   \tUA \tN  \r\n\
                     DC   \t202-990\tMULT\t\"MULTIPLE OCN\"  \tAS \tN  \r\n\
                     DC   \t202-558\t0121\t\"HERON, INC.\"   \tZZ \tN  \r\n";
const TABLE: &str =
    "First,Last,Carrier\n12025550100,12025550199,Héron\n14155550100,14155550100,Plover\n";
const TABLE_READ: &str = "table: 12025550100..12025550199 héron, 14155550100 plover";

/// The format, then each range with its party.
fn summary_with(bytes: &[u8], region: &str, columns: &str) -> String {
    let options =
        Options { region: region.parse().ok(), columns: columns.parse().unwrap(), sheet: None };
    let describe = |mut register: Register| {
        let entries = register.entries(&Vec::from_iter(0..register.parties.len() as i64))?;
        let entry = |&(range, party): &(_, Option<i64>)| match party
            .map(|party| &register.parties[party as usize].key)
        {
            None => format!("{range} nobody"),
            Some(PartyKey::Unstated) => format!("{range}"),
            Some(
                PartyKey::Code(key)
                | PartyKey::Name(key)
                | PartyKey::Handle(key)
                | PartyKey::Any(key),
            ) => format!("{range} {key}"),
        };
        Ok(format!(
            "{}: {}",
            register.format.name,
            Vec::from_iter(entries.entries().iter().map(entry)).join(", ")
        ))
    };
    read(bytes, &options, &AtomicU64::new(0))
        .and_then(describe)
        .unwrap_or_else(|error| error.to_string())
}

fn summary(bytes: impl AsRef<[u8]>) -> String {
    summary_with(bytes.as_ref(), "US", "")
}

fn zipped(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A workbook of one sheet, whose cells are each a reference and a value.
fn xlsx(cells: &[(&str, &str)]) -> Vec<u8> {
    let cell = |(at, value): &(&str, &str)| match value.parse::<f64>() {
        Ok(_) => format!(
            r#"<row r="{}"><c r="{at}"><v>{value}</v></c></row>"#,
            at.trim_matches(char::is_alphabetic)
        ),
        Err(_) => format!(
            r#"<row r="{}"><c r="{at}" t="inlineStr"><is><t>{value}</t></is></c></row>"#,
            at.trim_matches(char::is_alphabetic)
        ),
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relationship = |role, target| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{kind}/{role}" Target="{target}"/></Relationships>"#
        )
    };
    zipped(&[
        ("_rels/.rels", relationship("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kind}"><sheets><sheet name="One" sheetId="1" r:id="r1"/></sheets></workbook>"#).as_bytes()),
        ("xl/_rels/workbook.xml.rels", relationship("worksheet", "worksheets/sheet1.xml").as_bytes()),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{}</sheetData></worksheet>", cells.iter().map(cell).collect::<String>()).as_bytes()),
    ])
}

fn ods(repeats: u32) -> Vec<u8> {
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="One">
           <table:table-row><table:table-cell office:value-type="string"><text:p>TN</text:p></table:table-cell></table:table-row>
           <table:table-row table:number-rows-repeated="{repeats}">
           <table:table-cell table:number-columns-repeated="{repeats}" office:value-type="float" office:value="12025550100"/></table:table-row>
           </table:table></office:spreadsheet></office:body></office:document-content>"#
    );
    let content = content.lines().map(str::trim).collect::<String>();
    zipped(&[
        ("mimetype", b"application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", b"<manifest:manifest/>"),
        ("content.xml", content.as_bytes()),
    ])
}

#[test]
fn only_assigned_codes_are_taken_and_the_rest_are_reported() {
    assert_eq!(
        summary(CODES),
        "nanpa-codes: 12025550000..12025559999 0121, 12025560000..12025569999 073H"
    );
    assert_eq!(summary(CODES.replace("\t0121", "\t121")), summary(CODES));
    let register = read(CODES.as_bytes(), &Options::default(), &AtomicU64::new(0)).unwrap();
    assert_eq!((register.rows, register.assigned_rows, register.pooled_rows), (5, 2, 1));
    assert_eq!(register.parties[0].name.as_deref(), Some("HERON, INC."));
    assert_eq!(
        Vec::from_iter(register.skipped.keys()),
        ["shared by several carriers (MULT)", "unavailable (UA)", "unknown status \"ZZ\""]
    );
    assert!(register.skipped["unavailable (UA)"].1[0].starts_with("line 4: DC | 202-557"));
}

#[test]
fn each_regulator_is_known_by_its_headings() {
    for (file, expected) in [
        (
            "Code Status For :500\tFile Updated :01/02/2026\nNPA\tNXX\tUse\tOCN\tCompany\n500\t200\tAS\t100A\tHeron\n500\t201\tVC\t100A\tHeron\n",
            "nanpa-5xx: 15002000000..15002009999 100A",
        ),
        (
            "Region, State, NPA, NXX, X, STATUS, Code Holder, Assigned To, OCN\nA,DC,202,555,0,RT,H,H,100A\nA,DC,202,555,1,AP,H,,\nA,DC,202,555,2,AS,H,P,200B\n",
            "nanpa-blocks: 12025550000..12025550999 100A, 12025551000..12025551999 nobody, 12025552000..12025552999 200B",
        ),
        (
            "\"NPA\",\"CO Code (NXX)\",\"Status\",\"Company\",\"OCN\",\"Remarks\"\n,,,,,2026-01-02\n204,555,\"In Service\",\"H\",\"100A\",\n204,556,\"Being Recovered\",\"H\",\"100A\",\n",
            "cnac: 12045550000..12045559999 100A",
        ),
        (
            "Tranche_Debut;Tranche_Fin;Mnémo;Territoire\n0199000000;0199009999;HERO;Métropole\n262990000;262999999;HERO;La Réunion\n\
             0508990000;0508999999;PLOV;\"Saint Pierre et Miquelon\"\n3999;3999;PLOV;National\n0199010000;0199019999;PLOV;Atlantide\n",
            "arcep: 508990000..508999999 PLOV, 33199000000..33199009999 HERO, 262262990000..262262999999 HERO",
        ),
        (
            "NMS Number Block: Number Block,Block Status,CP Name,Geographic Number Length\n2079 46,Allocated,Heron,2+8\n\
             1632 96,Allocated (Closed Range),Heron,Mixed 4+5 & 4+6\n1632 97,Reserved,Plover,4+6\n",
            "ofcom: 44163296000..44163296999 heron, 441632960000..441632969999 heron, 442079460000..442079469999 heron",
        ),
        (
            "SABC,D/DE,FG,Status,Communications Provider,Number Length\n8001,11,1,Allocated,Heron,7 digit numbers\n",
            "ofcom: 448001111 heron",
        ),
    ] {
        assert_eq!(summary(file), expected);
    }
}

#[test]
fn a_table_may_give_its_numbers_in_any_of_the_usual_ways() {
    for file in [
        "Phone Number\n+1 (202) 555-01xx\n",
        "Range Start;Range End;Notes\n202-555-0100;202-555-0199;\"two\nlines\"\n",
        "start\tqty\n12025550100.0\t100\n",
        "DID,Count\n\"12,025,550,100\",100\n",
        "prefix\n+1 202 555 01\n",
        "prefix\n20255501\n",
        "Export of 2026-01-02\n\nnumbers\n# a comment\n12025550100 - 12025550199\n",
    ] {
        assert_eq!(summary(file), "table: 12025550100..12025550199", "{file}");
    }
    assert_eq!(
        summary("Our numbers\n12025550100\n\ntel:+1-202-555-0101;ext=4\n"),
        "list: 12025550100..12025550101"
    );
    assert_eq!(
        summary("Number,OCN,Carrier,New OCN,Amount\n1.2025550100E+10,1111,Old,2222,25\n"),
        "table: 12025550100 2222"
    );
    assert_eq!(summary("12025550100, 12025550102"), "list: 12025550100, 12025550102");
    assert_eq!(
        summary("12025550100,acme\n12025550101,100A\n"),
        "table: 12025550100 acme, 12025550101 100a"
    );
    assert_eq!(
        summary_with(b"numero\n199001234\n01 99 00 12 35\n", "FR", ""),
        "table: 33199001234..33199001235"
    );
    assert_eq!(
        summary_with(b"a,b,c\nx,12025550100,5\n", "US", "first=B,count=3"),
        "table: 12025550100..12025550104"
    );
    assert_eq!(
        summary_with(b"12025550100,12025550104\n", "US", "first=1,last=2"),
        "table: 12025550100..12025550104"
    );
}

#[test]
fn however_it_was_saved_it_reads_the_same() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(order));
    let cells = [
        ("A1", "Inventory"),
        ("B3", "First"),
        ("C3", "Last"),
        ("D3", "Carrier"),
        ("B4", "1.20255501E10"),
        ("C4", "12025550199"),
        ("D4", "Héron"),
    ];
    let workbook = xlsx(
        &[
            &cells[..],
            &[
                ("B5", "14155550100"),
                ("C5", "14155550100"),
                ("D5", "Plover"),
                ("XFD1048576", "stray"),
            ],
        ]
        .concat(),
    );
    for (index, saved) in [
        TABLE.as_bytes().to_vec(),
        format!("\u{feff}{TABLE}").into(),
        utf16(&format!("\u{feff}{}", TABLE.replace(',', "\t")), u16::to_le_bytes),
        utf16(TABLE, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(TABLE).0.into_owned(),
        format!("sep=;\r{}", TABLE.replace(',', ";").replace('\n', "\r")).into(),
        format!(
            "Inventory, 2026,,\r\n,,\r\n{}",
            TABLE.to_uppercase().replace(',', " , ").replace('\n', "\r\n\r\n")
        )
        .into(),
        TABLE
            .replace("Héron", " \"Héron\"")
            .replace("14155550100", "=\"14155550100\"")
            .repeat(2)
            .into(),
        gzipped(TABLE.as_bytes()),
        zipped(&[
            ("__MACOSX/._t.csv", b"\0\0"),
            ("README.txt", b"Notes on the data."),
            ("data/t.csv", TABLE.as_bytes()),
        ]),
        zipped(&[("t.xlsx", &workbook)]),
        workbook,
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(summary(saved), TABLE_READ, "form {index}");
    }
    assert_eq!(summary(ods(1)), "table: 12025550100");
}

#[test]
fn what_cannot_be_recovered_is_refused_with_its_line_and_cause() {
    let archive = zipped(&[("t.csv", TABLE.as_bytes())]);
    for (file, cause) in [
        (
            &b"number\r12025550100\r1.20256E+10\r"[..],
            "line 3: \"1.20256E+10\" was rounded by a spreadsheet",
        ),
        (b"number\n02079460000\n", "line 2: \"02079460000\" has no country code"),
        (
            b"first,last\n12025550199,12025550100\n",
            "line 2: the range 12025550199..12025550100 is reversed",
        ),
        (b"first,last,count\n12025550100,12025550199,99\n", "the count says 99"),
        (b"number,holder\n12025550100,a\n12025550101\n", "line 3: the row has no holder"),
        (
            b"number,holder\n12025550100,\"a\n12025550101,b\n12025550102,\"c\n",
            "line 2: a quotation mark",
        ),
        (b"1202555O100\n12025550101\n", "line 1"),
        (
            b"12025550100,12025550109\n12025550200,12025550209\n",
            "could be two numbers, a first and a last",
        ),
        (b"alpha,beta\n12025550100,x\n", "its headings are \"alpha, beta\""),
        (b"prefix\n+44 20 7946\n", "length of the numbers"),
        (b"NPA,NXX,Start,End\n202,555,0100,0199\n", "line 2: 0100..0199 is too short"),
        (b"Number,Phone\n1,12025550100\n", "line 2: 1 is too short"),
        (b"first,last\n12025550100,12025550101\n#N/A,12025550199\n", "line 3"),
        (b"+1 202 555 0100 main\n+12025550101\n", "line 1"),
        (b"number\n12025550100,12025550101\n", "line 2: \"12025550101\" stands under no heading"),
        (b"12025550100\n12025550101\n2\n", "line 3: 2 is too short"),
        (&zipped(&[("a.csv", TABLE.as_bytes()), ("b.csv", b"x,y\n12025550100,1")]), "in \"b.csv\""),
        (b"number\n", "no rows"),
        (b"%PDF-1.7", "is not text"),
        (&archive[..archive.len() - 30], "damaged or cut short"),
        (&gzipped(TABLE.as_bytes())[..40], "damaged or cut short"),
        (
            &zipped(&[("a.csv", TABLE.as_bytes()), ("b.csv", TABLE.as_bytes())]),
            "(a.csv, b.csv); choose one with --sheet",
        ),
        (&CODES.as_bytes()[..CODES.len() - 12], "line 6: the row has no status"),
    ] {
        assert!(summary(file).contains(cause), "{cause}: {}", summary(file));
    }
    assert!(
        summary_with(b"number\n2025550100\n", "none", "")
            .contains("line 2: \"2025550100\" has no country code, and no region")
    );
}

#[test]
fn bombs_are_refused_before_they_are_parsed() {
    assert!(
        summary(gzipped(&[b'x'; 1 << 20]).repeat(1025))
            .contains("unpacks to more than the limit of 1,024 MiB")
    );
    assert!(summary(gzipped(&[b'\n'; 1 << 20]).repeat(5)).contains("limit of 5,000,000 rows"));
    assert!(summary(gzipped(&[b'1'; 1 << 20]).repeat(5)).contains("line 1: the line is longer"));
    assert!(summary(gzipped(&gzipped(&gzipped(TABLE.as_bytes())))).contains("three times over"));
    assert!(summary(ods(16_000)).contains("limit of 20,000,000 cells"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_is_read_or_refused(file in prop::sample::select(vec![CODES, TABLE]), edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..8)) {
        let mut bytes = file.as_bytes().to_vec();
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        prop_assert!(!summary(bytes).is_empty());
    }
}
