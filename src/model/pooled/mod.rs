//! experiment
#![allow(missing_docs)]
use super::*;
use crate::belief::*;
use crate::math::*;
use bytemuck::{Pod, Zeroable};
use crate::tune;

#[derive(Clone, Copy, Debug, Default)]
pub struct Pooled;
const B: usize = 16;
const LOW: i32 = 13;
const NC: usize = 64;
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct L { e: f32, prior: Lanes, forget: f32, origin: [f32;3], start: [f32;B], end: [f32;B], g: [f32;B], alpha: [f32;B], open: f32, host_at: f32, ctx: [f32;NC], ca: [f32;NC], cb: [f32;NC], g_unit: f32, kappa: f32, t: [f32;16], n: f32 }
impl L {
    fn fresh(gap: f64, now: f64) -> L {
        let mut l = L::zeroed();
        l.e = gap.log2().round() as f32;
        let c = tune("PC", -1.0) as f32; let w = tune("PW", 3.5) as f32;
        l.prior = lanes(|k| (-((k as f32 - LOW as f32 - c)/w).powi(2)/2.0).exp()); let s = sum(&l.prior); l.prior = lanes(|k| l.prior[k]/s);
        l.forget = tune("F", 0.02) as f32;
        l.kappa = tune("K", 4.0) as f32;
        l.set_origin(now); l.end[0] = 1e30; l.g = [1.0;B]; l.alpha=[1e9;B]; l.ctx=[1.0;NC];
        l.g_unit=1.0; l.t = [tune("FUT",1.0),tune("FF",0.5),tune("CTX",0.0),tune("PACE",0.0),tune("DIFF",0.0),tune("CF",0.0),tune("GP",1.0),tune("WW",1.0),tune("REC",0.25),tune("FUTR",0.0),tune("FO",0.0),tune("OPT",0.0),tune("X1",0.0),tune("X2",0.0),0.,0.].map(|x| x as f32);
        l
    }
    fn set_origin(&mut self, t: f64) { let a=t as f32; let b=(t-a as f64) as f32; self.origin=[a,b,(t-a as f64-b as f64) as f32]; }
    fn origin(&self)->f64{ self.origin.iter().map(|&x| x as f64).sum() }
}
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct S { l: [u8;20], e: i8, hist: u8, n: u16, since: f32, since2: f32 }
fn dec(b: &[u8;20]) -> Lanes { lanes(|k| f32::from_bits((127<<23) - ((b[k] as u32)<<19))) }
fn enc(v: &Lanes, r: u64) -> [u8;20] { let m = v.iter().fold(1e-30f32,|a,&b| a.max(b)).recip(); std::array::from_fn(|k| { let d=((r as u32).wrapping_mul(2654435761u32.wrapping_mul(2*k as u32+1)))>>13; (((127i32<<23) - (v[k]*m).to_bits() as i32 + d as i32)>>19).clamp(0,255) as u8 }) }
fn shifted(s:&S, e:i32)->Lanes{ let v=dec(&s.l); let d=s.e as i32-e; if d==0 {v} else {lanes(|k| v[(k as i32+d).clamp(0,19) as usize])} }
struct W { prior: Lanes, like: Lanes, o: [f32;B], m: [f32;B], a: [f32;B], b: [f32;B], age: f32, len: f32, c: usize, cm: f32, mbar: f32, recent: f32 }
fn work(l:&L, cx:&Context<'_>, s:&S, iv:&Interval)->W{
    let per=two_to(-(l.e as i32));
    let h:[u64;B+3]=cx.host.read(0);
    let a:[f32;B]=bytemuck::cast::<[u64;B/2],_>(h[..B/2].try_into().unwrap());
    let b:[f32;B]=bytemuck::cast::<[u64;B/2],_>(h[B/2..B].try_into().unwrap());
    let hp:[u8;24]=bytemuck::cast::<[u64;3],_>(h[B..].try_into().unwrap());
    let hp=dec(hp[..20].try_into().unwrap());
    let prior:Lanes=lanes(|k| l.prior[k]*hp[k]); let z=sum(&prior).recip(); let prior:Lanes=lanes(|k| prior[k]*z);
    let like=shifted(s,l.e as i32); let z=dot(&like,&prior).recip(); let like=lanes(|k| like[k]*z);
    let t1=((iv.end-l.origin())*per) as f32; let len=(iv.length*per) as f32; let t0=t1-len;
    let o:[f32;B]=lanes(|j| (l.end[j].min(t1)-l.start[j].max(t0)).max(0.0));
    let m:[f32;B]=lanes(|j| (l.alpha[j]*l.g[j]+a[j])/(l.alpha[j]+b[j]));
    let age=dot(&o,&m)+(len-sum(&o)).max(0.0);
    let mbar=(l.kappa*4.0+sum(&a))/(l.kappa*4.0+sum(&b));
    let rw:[f32;B]=lanes(|j| (l.end[j].min(t1)-l.start[j].max(t1-l.t[8]*l.g_unit)).max(0.0));
    let recent=(dot(&rw,&m)+1e-6)/(sum(&rw)+1e-6);
    let mean=dot(&lanes::<20>(|k| prior[k]*like[k]),&DOUBLINGS)*two_to(-LOW) as f32;
    let since=s.since*per as f32;
    let q=|x:f32,lo:i32,step:f32,n:i32| (((x.max(1e-9).log2()/step).floor() as i32-lo).clamp(0,n-1)) as usize;
    let c=match l.t[2] as i32 { 0=>0, 1=>(s.hist&7) as usize,
      2=> if s.hist&1==1 {0} else if s.n==0 {15} else {1+q(since*mean,-4,1.0,8)},
      3=> (if s.hist&1==1 {((s.hist>>1)&1) as usize} else if s.n==0 {7} else {2+q(since*mean,-3,1.0,5)})+8*q(mean*l.g_unit,-3,2.0,6),
      4=> (s.hist&7) as usize+8*q(mean*l.g_unit,-3,2.0,6),
      5=> if s.n==0 {15} else {q((since+1e-3)/l.g_unit,-4,1.0,10)},
      _=> if s.n<2 {15} else {q((s.since+1e-3)/s.since2,-6,0.5,10)} };
    let cm=l.ctx[c];
    W{prior,like,o,m,a,b,age,len,c,cm,mbar,recent}
}
fn with<T>(cx:&Context<'_>, now:f64, f:impl FnOnce(&L)->T)->T{ match bytemuck::try_cast_slice::<f32,L>(cx.learned){Ok([l])=>f(l),_=>f(&L::fresh(cx.mean_gap,now))} }
fn add(c:Cells<'_>,i:usize,x:f32,y:f32){let(a,b)=unpack(c.get(i));c.set(i,pack(a+x,b+y));}
fn fade(l:&L,w:&W,t:f32)->(Lanes,f32){
    let x=l.forget*t/l.g_unit+l.t[10]; let f=x/(1.0+x);
    let d=l.t[4]*t/l.g_unit; let d=0.3*d/(0.3+d);
    let b:Lanes=lanes(|k| w.like[k]*w.prior[k]);
    (lanes(|k| { let lo=k.max(1)-1; let hi=(k+1).min(19); let sm=b[k]+d*(b[lo]+b[hi]-2.0*b[k]); (1.0-f)*sm+f*w.prior[k]}),f)
}
impl ChangeModel for Pooled {
    fn name(&self)->&str{"pooled"}
    fn layout(&self)->Layout{Layout::new(4,B+3,NC+8)}
    fn observe(&self,cx:&Context<'_>,state:&mut[u64],seen:&Observation){ with(cx,seen.interval.end,|l|{
        let s:&mut S=&mut bytemuck::cast_slice_mut(state)[0];
        let w=work(l,cx,s,&seen.interval);
        let (b,f)=fade(l,&w,w.len);
        let x0=w.age*w.cm*two_to(-LOW) as f32;
        let pk:Lanes=lanes(|k| -(-x0*DOUBLINGS[k]).exp_m1());
        let p=dot(&b,&pk).clamp(1e-6,1.0-1e-6);
        let lk:Lanes=lanes(|k| if seen.changed{pk[k]}else{1.0-pk[k]+1e-9});
        let pl=dot(&b,&lk).max(1e-9);
        let sc=f*(dot(&w.prior,&lk)-pl)/pl;
        add(cx.shared,NC,sc,sc*sc);
        add(cx.shared,NC+1,-pl.ln(),1.0);
        s.l=enc(&lanes(|k| b[k]*lk[k]/w.prior[k]),mix(seen.interval.end.to_bits()^state_hash(s))); s.e=l.e as i8;
        let x=-(1.0-p).ln(); let wt=(x*(1.0-p)/p).powf(l.t[7]);
        let n=if seen.changed{x/p}else{0.0};
        add(cx.shared,w.c,wt*n,wt*x/w.cm);
        let k=wt/w.age.max(1e-12);
        let a:[f32;B]=lanes(|j| w.a[j]+k*n*w.o[j]*w.m[j]); let bb:[f32;B]=lanes(|j| w.b[j]+k*x*w.o[j]);
        cx.host.write(0,bytemuck::cast_slice(&bytemuck::cast::<_,[u64;B/2]>(a))); cx.host.write(B/2,&bytemuck::cast::<_,[u64;B/2]>(bb));
        s.hist=s.hist<<1|seen.changed as u8;
        let len=seen.interval.length as f32;
        if seen.changed{ let g=s.since+len/2.0; s.since2=if s.n<2{g}else{0.7*s.since2+0.3*g}; s.since=len/2.0;s.n=s.n.saturating_add(1);}else{s.since+=len;}
    })}
    fn forecast(&self,cx:&Context<'_>,state:&[u64],since:&Interval)->Forecast{ with(cx,since.end,|l|{
        let s:&S=&bytemuck::cast_slice(state)[0];
        let w=work(l,cx,s,since);
        let (b,_)=fade(l,&w,l.t[1]*w.len.max(l.g_unit));
        let b=if l.t[11]!=0.0{let r=l.t[11].exp2(); let mut t=1.0; lanes(|k|{t*=r; b[k]*t})}else{b};
        let pw=|x:f32,e:f32| if e==0.0{1.0}else if e==1.0{x}else{x.powf(e)};
        let fut=pw(w.mbar,l.t[0])*pw(w.recent/w.mbar,l.t[9]);
        let cf=pw(w.cm,l.t[5]);
        let u=two_to(l.e as i32);
        let pace=w.mbar*pw(w.recent/w.mbar,l.t[3])/fut*w.cm/cf;
        Forecast::new(Belief::spread(two_to(-LOW)/u*(fut*cf) as f64,&b),since).aged((w.age*w.cm/cf/fut) as f64*u,pace as f64)
    })}
    fn learn(&self,p:&dyn Population)->Result<Vec<f32>>{
        let cx=p.context(); let now=p.now();
        let mut l=with(&cx,now,|l|*l);
        let per=two_to(-(l.e as i32));
        l.g_unit=(cx.mean_gap*per) as f32;
        let dt=((now-l.origin())*per) as f32; l.set_origin(now); l.n+=1.0;
        for j in 0..B{l.start[j]-=dt;l.end[j]-=dt;} l.host_at-=dt;
        let open=l.open as usize;
        let mut merge=None;
        if -l.start[open]>=l.g_unit*tune("BW",0.05) as f32{
            l.end[open]=0.0;
            let mut ord:Vec<usize>=(0..B).collect(); ord.sort_by(|&a,&b| l.start[a].total_cmp(&l.start[b]).then(l.end[a].total_cmp(&l.end[b])));
            let off=tune("BO",0.25) as f32*l.g_unit;
            let free=(0..B).find(|&j| l.end[j]<=l.start[j]);
            let (i,j)=match free{Some(j)=>(j,j),None=>{let cost=|w:&[usize]|(l.end[w[1]]-l.start[w[0]])/(off-l.end[w[1]]); let w=ord.windows(2).min_by(|a,b|cost(a).total_cmp(&cost(b))).unwrap(); if -l.end[ord[0]]>tune("BMAX",8.0) as f32*l.g_unit {(ord[0],ord[0])} else {(w[0],w[1])}}};
            if i!=j{l.end[i]=l.end[j];}
            l.start[j]=0.0;l.end[j]=1e30;l.open=j as f32; merge=Some((i,j));
        }
        let open=l.open as usize;
        let pw=tune("AP",1.0) as f32;
        l.alpha=lanes(|j| l.kappa*((if j==open{(-l.start[j]/l.g_unit).max(0.06)}else{(l.end[j]-l.start[j])/l.g_unit}).max(1e-3)).powf(pw));
        let (mut ga,mut gb)=([0f32;B],[0f32;B]);
        for h in 0..p.hosts(){ let c=p.host(h); let mut v:[f32;2*B]=bytemuck::cast(c.read::<B>(0));
            if let Some((i,j))=merge{ for o in [0,B]{v[o+i]+=v[o+j];v[o+j]=0.0;} c.write(0,&bytemuck::cast::<_,[u64;B]>(v)); }
            for j in 0..B{let w=l.alpha[j]/(l.alpha[j]+v[B+j]); ga[j]+=v[j]*w; gb[j]+=v[B+j]*w;}
        }
        l.g=lanes(|j| {let a=l.alpha[j]*l.t[6]; (a+ga[j])/(a+gb[j])});
        let keep=(-dt/l.g_unit/tune("CM",16.0) as f32).exp();
        for c in 0..NC{let(a,b)=unpack(cx.shared.get(c));cx.shared.set(c,0); l.ca[c]=l.ca[c]*keep+a;l.cb[c]=l.cb[c]*keep+b;}
        if l.t[2]>0.0{ let cs=tune("CS",30.0) as f32; l.ctx=lanes(|c|(cs+l.ca[c])/(cs+l.cb[c])); let z=(sum(&l.ca)+cs)/(sum(&l.cb)+cs); l.ctx=lanes(|c| l.ctx[c]/z); }
        let (sc,info)=unpack(cx.shared.get(NC));
        if -l.host_at>=l.g_unit*0.24 {
            l.host_at=0.0;
            cx.shared.set(NC,0);
            if info>0.0{ l.forget=(l.forget*(tune("FL",0.0) as f32*(sc/info.sqrt()).clamp(-2.0,2.0)).exp()).clamp(tune("FMIN",0.002) as f32,2.0); }
            let hs=tune("HS",8.0) as f32;
            let mut acc=vec![[0f32;20];p.hosts()];
            let hps:Vec<Lanes>=(0..p.hosts()).map(|h|{let hp:[u8;24]=bytemuck::cast(p.host(h).read::<3>(B)); let hp=dec(hp[..20].try_into().unwrap()); lanes(|k| hp[k]*l.prior[k])}).collect();
            p.visit(1,&mut|h,st|{let s:&S=&bytemuck::cast_slice(st)[0]; let v=shifted(s,l.e as i32); let b:Lanes=lanes(|k|v[k]*hps[h][k]); let z=sum(&b).recip(); acc[h]=lanes(|k|acc[h][k]+b[k]*z);});
            let base=L::fresh(cx.mean_gap,now).prior; let ps=tune("PS",4.0) as f32; let pe=tune("PE",0.01) as f32*p.sources() as f32;
            let mut tot:Lanes=lanes(|k|base[k]*(ps+pe)+1e-3);
            for a in &acc{tot=lanes(|k|tot[k]+a[k]);}
            let sm=tune("SM",0.02) as f32;
            let tot:Lanes=lanes(|k| tot[k]+sm*(tot[k.max(1)-1]+tot[(k+1).min(19)]-2.0*tot[k]));
            let z=sum(&tot).recip(); l.prior=lanes(|k|tot[k]*z);
            for (h,a) in acc.iter().enumerate(){ let hs=hs+tune("HE",0.05) as f32*sum(a); let e=enc(&lanes(|k|hs+a[k]/l.prior[k]),h as u64^now.to_bits()); let mut w=[0u8;24]; w[..20].copy_from_slice(&e); p.host(h).write(B,&bytemuck::cast::<_,[u64;3]>(w)); }
            if tune("V",0.0)>0.0 && l.n as u32%200<4{ let (a,b)=unpack(cx.shared.get(NC+1)); eprintln!("f={} ll={} prior={:.3?}\n g={:.2?} ctx={:.2?}",l.forget,a/b,l.prior,l.g,&l.ctx[..if l.t[2]==3.0||l.t[2]==4.0{48}else{16}]); }
        }
        Ok(bytemuck::cast_slice(&[l]).to_vec())
    }
}
fn state_hash(s:&S)->u64{ mix(s.since.to_bits() as u64) }
