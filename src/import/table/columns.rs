//! The roles that a table's columns can play, and the headings that name them.

use std::str::FromStr;

use crate::import::cells::{Heading, fold};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Number,
    First,
    Last,
    Count,
    Prefix,
    Length,
    Holder,
    Ocn,
    Spc,
    Name,
    Country,
}

/// Each role's headings, folded, best first. The first is its name in `--columns`.
pub(super) const HEADINGS: [(Role, &str); 11] = [
    (
        Role::Number,
        "number numbers tn tns telephonenumber telephonenumbers phonenumber phonenumbers phone telephone tel e164 e164number did dids didnumber ddi \
                    msisdn portednumber portedtn phoneno telno range numberrange numero numerodetelephone rufnummer telefonnummer",
    ),
    (
        Role::First,
        "first start from begin low rangelow rangestart startrange startnumber firstnumber fromnumber numberfrom numberstart starttn firsttn fromtn tnstart \
                   startingnumber rangefrom rangebegin startofrange blockstart didstart startdid debut von",
    ),
    (
        Role::Last,
        "last end to high rangehigh rangeend endrange endnumber lastnumber tonumber numberto numberend endtn lasttn totn tnend endingnumber rangeto \
                  endofrange blockend didend enddid through stop fin bis",
    ),
    (
        Role::Count,
        "count quantity qty size blocksize rangesize howmany numbercount anzahl quantite",
    ),
    (Role::Prefix, "prefix numberprefix block numberblock npanxxx npanxx prefixe"),
    (Role::Length, "length numberlength digits"),
    (
        Role::Holder,
        "holder handle \
                    carrier operator provider serviceprovider owner assignee assignedto",
    ),
    (Role::Ocn, "ocn"),
    (Role::Spc, "spc spid serviceprovidercode"),
    (
        Role::Name,
        "company companyname carriername operatorname providername holdername organisation organization",
    ),
    (Role::Country, "country"),
];

/// Which column plays which role, as in `first=From,last=To,holder=3`: by heading, or by position from 1.
#[derive(Clone, Debug, Default)]
pub struct Columns(pub(super) Vec<(Role, String)>);

impl Columns {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = |pair: &str| {
            let (role, column) = pair.split_once('=')?;
            let (role, _) =
                HEADINGS.iter().find(|(_, names)| names.split(' ').next() == Some(&fold(role)))?;
            Some((*role, column.trim().to_owned()))
        };
        let pairs =
            text.split(',').filter(|pair| !pair.trim().is_empty()).map(pair).collect::<Option<_>>();
        let roles = "number, first, last, count, prefix, length, holder, ocn, spc or company";
        pairs.map(Self).ok_or(format!("write columns as ROLE=HEADING or ROLE=POSITION, such as first=From,last=To, where a role is {roles}"))
    }
}

/// The column under a heading such as "New OCN" or "Gaining carrier", and its role.
pub(super) fn gaining_column(heading: &Heading) -> Option<(Role, usize)> {
    heading.names().iter().enumerate().find_map(|(index, name)| {
        let rest = ["new", "gaining", "recipient", "receiving", "portedto", "to"]
            .iter()
            .find_map(|prefix| name.strip_prefix(prefix))?;
        let role = HEADINGS.iter().find(|(role, names)| {
            (Role::Holder..=Role::Name).contains(role)
                && names.split_whitespace().any(|name| name == rest)
        });
        Some((
            role.map(|(role, _)| *role)
                .or((rest.is_empty() && name != "to" && name != "new").then_some(Role::Holder))?,
            index,
        ))
    })
}
